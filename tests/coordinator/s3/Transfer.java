import java.io.ByteArrayInputStream;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpRequest.BodyPublishers;
import java.net.http.HttpResponse.BodyHandlers;
import java.util.Arrays;

/** Puts standard input in three ways with the client's defaults, and prints what came of each. */
public class Transfer {
    public static void main(String[] arguments) throws Exception {
        byte[] data = System.in.readAllBytes();
        for (String key : new String[] {"sized", "chunked", "asking"}) {
            HttpClient client = HttpClient.newHttpClient();
            HttpRequest.Builder request = HttpRequest.newBuilder(URI.create(arguments[0] + key))
                    .header("Authorization", "Bearer " + System.getenv("RACKSTORE_TOKEN"));
            HttpRequest get = request.build();
            HttpRequest put = request.expectContinue(key.equals("asking"))
                    .PUT(key.equals("chunked")
                            ? BodyPublishers.ofInputStream(() -> new ByteArrayInputStream(data))
                            : BodyPublishers.ofByteArray(data))
                    .build();
            int status = client.send(put, BodyHandlers.discarding()).statusCode();
            byte[] back = client.send(get, BodyHandlers.ofByteArray()).body();
            System.out.println(key + " " + status + " " + Arrays.equals(data, back));
        }
    }
}
